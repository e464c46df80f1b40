.PHONY: lint-page

# Debian's eslint. A node from elsewhere does not look in Debian's folder of modules by itself.
lint-page:
	NODE_PATH=/usr/share/nodejs eslint --format unix --max-warnings 0 services/console/page
