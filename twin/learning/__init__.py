"""What changes slowly on a site's fast roads, learned from the fits of many windows."""
