"""What the commands share: reading recordings, and putting out tables, pictures and findings."""
