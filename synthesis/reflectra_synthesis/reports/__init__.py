"""What a beam turned out to be: its figures of merit and its report."""
