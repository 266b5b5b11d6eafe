"""What is measured, and its Prometheus and HTTP forms."""
