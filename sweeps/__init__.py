"""What to run: study files, factors, designs and seeds."""
