"""Functions of arrays and of long series. They know nothing of markets."""
