"""What `skerry init` writes: a starter cluster, and the files for a deployment."""
