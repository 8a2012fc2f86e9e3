# The coding agents. Each one's program comes in a package for the platform, so no script need run.
npm install --silent --ignore-scripts --no-package-lock --prefix . \
    @anthropic-ai/claude-code@2.1.358 @openai/codex@0.177.3 opencode-ai@1.19.5
arch=$(node -p process.arch)
mkdir bin
ln -s "../node_modules/@anthropic-ai/claude-code-linux-$arch/claude" bin/
ln -s "../node_modules/opencode-linux-$arch/bin/opencode" bin/
ln -s ../node_modules/.bin/codex bin/
ln -s "$(command -v node)" bin/
