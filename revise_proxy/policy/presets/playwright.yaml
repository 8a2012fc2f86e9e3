# @playwright/mcp
#
# An action makes sense only on the page as it is now, so none is staged. None declares a path
# either: otherwise one click that timed out would block every later one until the user settled it.
browser_snapshot: &read_or_save
  - {when: {filename: "?*"}, effect: immediate, reads: [], writes: ["file:{filename}"]}
  - {effect: read}
browser_take_screenshot: *read_or_save
browser_console_messages: *read_or_save
browser_network_requests: *read_or_save
browser_network_request: *read_or_save
browser_find: *read_or_save
browser_get_config: read
browser_generate_locator: read
"browser_*_list": read
"browser_*_get": read
"browser_verify_*": read

# The server marks these read-only, though they write a file.
browser_pdf_save: &save {effect: immediate, reads: [], writes: ["file:{filename}"]}
browser_storage_state: *save

"browser_*": {effect: immediate, reads: [], writes: []}
