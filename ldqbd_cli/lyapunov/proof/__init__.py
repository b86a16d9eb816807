"""The proof of Foster's drift condition, in exact arithmetic."""
