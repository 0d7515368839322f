"""Markets whose periods are the log's own auctions: who attended, and what each bid."""
