"""The paper's forms: their estimators, and the paper's checks on them."""
