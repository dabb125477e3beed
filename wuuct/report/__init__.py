"""The page that `wuuct play --report` writes."""
