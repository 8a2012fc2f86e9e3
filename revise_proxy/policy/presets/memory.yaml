# @modelcontextprotocol/server-memory
read_graph: &read_graph {effect: read, reads: [entities, relations]}
search_nodes: *read_graph
open_nodes: {effect: read, reads: ["entities/{names}", relations]}

# Each answers with what was new, so its undo never removes what was there before.
create_entities:
  effect: undoable
  reads: []
  writes: ["entities/{entities.name}"]
  undo: {tool: delete_entities, args: {entityNames: "{result.entities.name}"}}
create_relations:
  effect: undoable
  reads: ["entities/{relations.from}/name", "entities/{relations.to}/name"]
  writes: ["relations/{relations.from}"]
  undo: {tool: delete_relations, args: {relations: "{result.relations}"}}

# None is observable: only this server shows them, and its reads get a note of what is staged.
add_observations:
  effect: staged
  reads: ["entities/{observations.entityName}/name"]
  writes: ["entities/{observations.entityName}/observations"]
delete_observations:
  {effect: staged, reads: [], writes: ["entities/{deletions.entityName}/observations"]}
delete_relations: {effect: staged, reads: [], writes: ["relations/{relations.from}"]}
delete_entities: {effect: staged, reads: [], writes: ["entities/{entityNames}", relations]}
