"""From trade and national accounts to a world file for the Ishise model."""
