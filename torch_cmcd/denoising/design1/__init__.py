"""Design 1 of the blind denoiser."""
