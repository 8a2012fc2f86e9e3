"""What joins revise-proxy to particular programs. The proxy finds these by entry point."""
