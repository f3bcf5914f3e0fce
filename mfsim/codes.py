"""The event schema that simulated and real order flow share."""

ADD, CANCEL, FILL = range(3)
EVENT_NAMES = ("add", "cancel", "fill")
SIDE_NAMES = ("buy", "sell")
NO_ID = -1
