"""Verbs, Hydra, progress and exit codes. Nothing else imports Hydra or prints."""
