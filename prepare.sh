#!/bin/sh
# What npm runs to build a clone, also for an install from a git URL.
set -e

# For `npm install --global GIT_URL`, npm passes --global on to the install that is meant to fetch the build tools. That
# one fetches none, and puts a link to its temporary clone in the place of the package that is being unpacked.
# Whatever npm wrote there meanwhile would be lost. So package.json bundles one small dependency: npm unpacks a package
# that has a bundle before it begins with any other.
modules=$npm_config_global_prefix/lib/node_modules
case $npm_config_global:$PWD in true:*/_cacache/tmp/git-clone*)
  if [ "$modules/widewalk" -ef . ]; then
    rm "$modules/widewalk"
    mv "$modules"/.widewalk-* "$modules/widewalk"
    if [ -n "$(find "$modules/widewalk" -type f)" ]; then
      echo "widewalk: this npm cannot install globally from a git URL without losing files; install a tarball" >&2
      exit 1
    fi
  fi
esac

[ -d node_modules/@types/node ] || npm ci --global=false --prefix . --include=dev --ignore-scripts
npm run build --global=false
