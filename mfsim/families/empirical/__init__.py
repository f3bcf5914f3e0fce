"""The empirical family: tables counted from order flow."""
