"""From a signal to numbers: its components, their tracks, and chirp rates."""
