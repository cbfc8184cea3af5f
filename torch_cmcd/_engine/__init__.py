"""How the operators run: plans, pipelines, chunks and the checks of input. Nothing here is public."""
