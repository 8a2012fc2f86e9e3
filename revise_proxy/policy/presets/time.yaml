# mcp-server-time
get_current_time: {effect: read, reads: []}
convert_time: {effect: read, reads: []}
