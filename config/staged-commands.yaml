# yaml-language-server: $schema=revise.schema.json
#
# Whatever leaves your machine waits for the end of the turn, so "don't push" can still drop it.
# The agent then runs each command itself, in order, under its own permissions.
commands:
  git push: staged
  git push --force*: deny

  gh pr create: staged
  gh pr merge: {effect: staged, approve: true}

  # A release cannot be taken back, so it also waits for `revise-proxy keep`.
  npm publish: &release {effect: staged, approve: true}
  uv publish: *release
  twine upload: *release
  cargo publish: *release
  gh release create: *release

  ./deploy.sh: {approve: true, interrupt: never}

forbid: ["file:migrations"]
