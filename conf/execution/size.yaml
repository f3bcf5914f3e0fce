# A transaction takes its own size, level by level.
name: size
