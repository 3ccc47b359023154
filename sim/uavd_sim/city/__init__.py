"""Real streets: links that the daemon cannot see, a receiver of single packets, and a judge that counts them."""
