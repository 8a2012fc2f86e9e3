# @modelcontextprotocol/server-filesystem
read_file: &read_path {effect: read, reads: ["file:{path}"]}
read_text_file: *read_path
read_media_file: *read_path
read_multiple_files: {effect: read, reads: ["file:{paths}"]}
list_directory: *read_path
list_directory_with_sizes: *read_path
directory_tree: *read_path
search_files: *read_path
get_file_info: *read_path
list_allowed_directories: {effect: read, reads: []}

write_file: &write_path {effect: undoable, reads: [], writes: ["file:{path}"]}
create_directory: *write_path
edit_file:
  - {when: {dryRun: true}, effect: read, reads: ["file:{path}"]}
  - {effect: undoable, reads: ["file:{path}"], writes: ["file:{path}"]}
move_file:
  effect: undoable
  reads: ["file:{source}"]
  writes: ["file:{source}", "file:{destination}"]
