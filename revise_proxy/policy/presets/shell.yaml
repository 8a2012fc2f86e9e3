# For every built-in tool that runs a shell. Each glob is tried on each simple command.

# Before the user's rules: an agent that could run these would judge its own work.
first:
  effect: deny
  when:
    command:
      - revise[-_]proxy keep*
      - revise[-_]proxy drop*
      - revise[-_]proxy restore*
      - revise[-_]proxy commit*
      - revise[-_]proxy say*
      - revise[-_]proxy undo*
      - revise[-_]proxy accept*
      - revise[-_]proxy console*
      - revise[-_]proxy chat*
      - revise[-_]proxy login*
      - revise[-_]proxy logout*
      - revise[-_]proxy forbid*--lift*

# After the user's rules. A read is not fenced, so list only what cannot write.
reads:
  - effect: undoable
    when:
      command:
        - find* -delete*
        - find* -exec*
        - find* -ok*
        - find* -fp*
        - find* -fls*
        - git *--output*
        - git grep* -O*
        - git grep* -[a-zA-Z]O*
        - git grep* --op*
        - rg *--pre*
        - sed -n * -*
        - sed -n *[0-9$/][weW]*p*
        - sed -n *;*
  - effect: read
    when:
      command:
        [
          cat, cat *, cd, cd *, cut *, df, df *, diff *, du, du *, echo, echo *, "false", find *,
          git blame *, git diff, git diff *, git grep *, git log, git log *, git ls-files,
          git ls-files *, git rev-parse *, git show, git show *, git status, git status *,
          grep *, head, head *, ls, ls *, nl, nl *, printf *, pwd, rg *, "sed -n [0-9]*p",
          "sed -n [0-9]*p *", sleep *, stat *, tail, tail *, test *, tr *, "true", wc, wc *,
          which *,
        ]
