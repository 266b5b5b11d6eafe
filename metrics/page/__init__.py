"""The built-in page. Browsers ask and keep the history; the proxy does nothing unless asked."""
