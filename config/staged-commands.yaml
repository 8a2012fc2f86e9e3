# yaml-language-server: $schema=revise.schema.json
#
# Whatever leaves your machine waits for the end of the turn, so "don't push" can still drop it.
# The agent then runs each command itself, in order, under its own permissions.
commands:
  git push: staged
  git push --force*: {approve: true} # every rule that matches applies, so it is staged too

  gh pr create: staged
  gh pr merge: {effect: staged, approve: true}

  # A release cannot be taken back, so it also waits for `revise-proxy keep`.
  npm publish: &release {effect: staged, approve: true}
  pnpm publish: *release
  uv publish: *release
  twine upload: *release
  cargo publish: *release
  docker push: *release
  gh release create: *release
