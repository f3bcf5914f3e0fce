"""The reactive family: order flow that sees the market. docs/models/fitted.md describes it."""
