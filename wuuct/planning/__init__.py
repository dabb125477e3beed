"""The asyncio loop that joins the tree and the workers."""
