"""The built-in families of models. Each is a plugin, in a folder of its own."""
