"""The v1 environments: compiled episodes on tapes that were made once.

`tapes` makes the tapes, and `pool` draws an episode's tape and start. `state`, `account` and `steps` are the compiled
episodes, and `episodes` drives them. `environments` is Gymnasium's interface to that.
"""
