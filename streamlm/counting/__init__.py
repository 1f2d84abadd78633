"""Words to sorted n-gram counts, in memory."""
