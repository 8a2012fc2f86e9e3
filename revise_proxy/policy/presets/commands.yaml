# What is known of shell commands, spelt as under `commands:`.

# To end one of these would leave a remote, a database, an environment or git's lock half done.
never_interrupt:
  [
    git push, git-remote-*, git send-pack, git receive-pack, git-receive-pack,
    docker push, podman push, npm publish, pnpm publish, yarn publish, cargo publish, gem push,
    twine upload, uv publish, poetry publish, gh release create, gh release upload, gh pr merge,

    git add, git am, git apply, git branch, git checkout, git cherry-pick, git commit, git fetch,
    git gc, git merge, git mv, git pull, git rebase, git reset, git restore, git revert, git rm,
    git stash, git submodule, git switch, git tag, git update-index, git update-ref, git worktree,

    alembic upgrade, alembic downgrade, manage.py migrate, django-admin migrate, django migrate,
    flask db upgrade, flask db downgrade, "rails db:*", "rake db:*", prisma migrate, prisma db push,
    "knex migrate:*", "sequelize db:*", "artisan migrate*", drizzle-kit migrate, drizzle-kit push,
    flyway migrate, liquibase update, diesel migration, sqlx migrate, dbmate up, goose up,
    terraform apply, terraform destroy, tofu apply, tofu destroy, pulumi up, pulumi destroy,
    helm install, helm upgrade, helm uninstall, kubectl apply,

    pip install, pip uninstall, pipx install, uv pip install, uv pip uninstall, uv pip sync,
    uv sync, uv add, uv remove, poetry install, poetry add, poetry remove, poetry update,
    conda install, mamba install, micromamba install,
    npm install, npm i, npm ci, npm add, npm uninstall, npm update,
    pnpm install, pnpm i, pnpm add, pnpm remove, pnpm update,
    yarn install, yarn add, yarn remove, bun install, bun add,
    bundle install, gem install, cargo install, composer install, composer require, composer update,
    apt install, apt remove, apt upgrade, apt-get install, apt-get remove, apt-get upgrade, dpkg,
    dnf install, yum install, apk add, brew install, brew upgrade,
  ]

# A staged push must go before these. They need what it sends, or would change what it sends.
commands_after_push:
  [
    gh pr create, gh pr merge, gh pr checks, gh pr ready, gh pr diff, gh run watch, gh run list,
    gh workflow run, gh release create, glab mr create, glab mr merge, glab ci, glab release create,
    hub pull-request, git ls-remote,

    git commit, git merge, git rebase, git reset, git checkout, git switch, git pull, git am,
    git cherry-pick, git revert, git branch -d, git branch -D, git branch -m, git branch -M,
    git branch -f, git branch --delete, git tag -d, git tag -f, git remote set-url,
    git remote remove, git remote rm, git remote rename, git worktree remove,
  ]
tools_after_push: ["*pull_request*", "*merge_request*", "*workflow*", "actions_*", "*release*"]

# Programs that may stand beside a staged command, and wait with it.
trimmings: [cd, pushd, popd, set, echo, printf, "true", cat, head, tail, grep, tee]
