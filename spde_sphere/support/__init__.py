"""What every other folder needs: input checks, errors, memory, threads, seeds and progress bars."""
