# Every seed is a day like the fitted ones.
name: typical
