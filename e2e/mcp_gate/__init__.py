"""The gate for MCP servers, between the clients and the servers of the Python and TypeScript SDKs."""
