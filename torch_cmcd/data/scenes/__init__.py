"""The examples on which the blind denoiser's shipped weights are trained: signals of many kinds in noise of many kinds.

They are made one at a time, event by event, so they use NumPy, whose small operations cost a tenth of torch's.
"""
