"""The reactive family: order flow that sees the market. docs/reactive.md describes it."""
