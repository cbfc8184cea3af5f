"""Generated signals and noises, recordings, and their mixing. Nothing here needs Lightning."""
