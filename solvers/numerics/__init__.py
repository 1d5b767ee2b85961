"""Linear algebra and root finders, which know nothing of models."""
