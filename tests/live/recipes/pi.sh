# pi, a coding agent that is written for Node. It needs no install script.
npm install --silent --ignore-scripts --no-package-lock --prefix . \
    @earendil-works/pi-coding-agent@1.10.0
mkdir bin
ln -s ../node_modules/.bin/pi "$(command -v node)" bin/
