#!/bin/sh
# The jobs of a team that keeps its flows in a git repository. Run one at a time, from the top of the repository.
# FLOWKEEPER_URL names the controller. FLOWKEEPER_TOKEN is a reviewer's, and for "apply" that of a user who is bound to the team.
set -eu
team=routing
# A plan is named after its commit, so that only the reviewed commit can be applied.
plan=plan-$(git rev-parse --short HEAD).json

case ${1-} in
check)
  # On every push. It needs no controller.
  flowkeeper check flows/ --strict --expect routes.expect
  ;;
plan)
  # On a merge request. Exit code 4 only says that there is a difference.
  flowkeeper diff flows/ --prune --owner $team --out "$plan" || [ $? -eq 4 ]
  ;;
review)
  # For whoever approves it: what the plan would do now, and to which packets.
  flowkeeper apply "$plan" --dry-run
  flowkeeper diff flows/ --prune --owner $team --rehearse || [ $? -eq 4 ]
  ;;
apply)
  # After the approval. It fails, and changes nothing, if the switch's config has changed since the plan.
  flowkeeper apply "$plan" --wait -m "$(git log -1 --format='%h %s')"
  ;;
*)
  echo "usage: $0 check|plan|review|apply" >&2
  exit 2
  ;;
esac
