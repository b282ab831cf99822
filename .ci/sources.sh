# shellcheck shell=bash
# Lists the project's own files by language, one a line. Run from the root of the checkout.

# sources FIND_TEST...
sources() {
    find . \( -path './build*' -o -name '.?*' ! -name .ci -o -name node_modules \) -prune \
        -o -type f \( "$@" \) -printf '%P\n' | sort
}

# scripts_for INTERPRETER_PATTERN: the programs that have no extension to tell their language.
scripts_for() {
    # shellcheck disable=SC2016 # $0 is for awk
    sources ! -name '*.*' -perm -u+x |
        xargs -r -d '\n' awk -v pattern="^#!.*$1" 'FNR == 1 && $0 ~ pattern { print FILENAME }'
}

c_sources() {
    sources -name '*.c' -o -name '*.h' -o -name '*.cpp'
}

python_sources() {
    sources -name '*.py'
    scripts_for python
}

shell_sources() {
    sources -name '*.sh'
    scripts_for '[/ ](ba)?sh'
}

# on LISTER COMMAND...: runs the command with the listed files as further arguments.
on() {
    "$1" | xargs -d '\n' "${@:2}"
}
