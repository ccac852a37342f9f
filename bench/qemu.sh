#!/usr/bin/env bash
set -euo pipefail

usage() {
  cat <<'END'
Usage: bench/qemu.sh netem [flags]
       bench/qemu.sh test [-test.v]    the tests of the netem ports, instead of bench

Runs bench with these arguments in a virtual machine that has Debian's cloud kernel, and so
netem, prio, RED and DCTCP. The machine has no network card and no disk. It needs no root.

Output and exit status are bench's. Files that the arguments name are copied in, and files
that bench writes under the current directory are copied back. The status is 124 when time
runs out and 125 when the machine cannot be built or fails.

  QEMU_TIMEOUT  seconds that the machine may run (1800)
  QEMU_CORES    its cores (with KVM this machine's, at most 4; without, 1)
  QEMU_KVM      0 to emulate the processor even if there is KVM, which can fail when nested
  QEMU_CACHE    where the kernel and busybox are kept (~/.cache/qclimb/qemu)
END
}

say() { echo "qemu.sh: $*" >&2; }
fail() { say "$*"; exit 125; }

modules=(veth ifb act_mirred sch_tbf sch_htb sch_prio sch_red sch_netem sch_fq sch_ingress cls_u32 cls_bpf tcp_dctcp tcp_bbr)
source_dir=$(cd "$(dirname "$0")" && pwd)
cache=${QEMU_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/qclimb/qemu}
limit=${QEMU_TIMEOUT:-1800}

check_host() {
  [[ $(uname -sm) == "Linux x86_64" ]] || fail "this needs Debian on amd64"
  local need
  for need in qemu-system-x86_64:qemu-system-x86 apt-get:apt dpkg-deb:dpkg xz:xz-utils go:golang; do
    command -v "${need%:*}" >/dev/null || fail "${need%:*} is missing; Debian's package is ${need#*:}"
  done
  if [[ ${QEMU_KVM:-1} != 0 && -r /dev/kvm && -w /dev/kvm ]]; then
    processor=(-accel kvm -cpu host)
    cores=${QEMU_CORES:-$(($(nproc) < 4 ? $(nproc) : 4))}
  else
    # The machine's clock counts its instructions, so a slow or busy host does not stall its timers.
    processor=(-accel tcg -cpu qemu64 -icount 'shift=0,sleep=off')
    cores=${QEMU_CORES:-1}
    say "without KVM the processor and its clock are emulated: the figures prove function, not speed"
  fi
  [[ $limit =~ ^[1-9][0-9]*$ ]] || fail "QEMU_TIMEOUT must be a whole number of seconds above 0, not '$limit'"
  [[ $cores =~ ^[1-9][0-9]*$ ]] || fail "QEMU_CORES must be a whole number above 0, not '$cores'"
}

# unpack keeps a package's files in $cache/PACKAGE, which appears whole or not at all.
unpack() {
  [[ -d $cache/$1 ]] && return
  say "fetching $1 into $cache"
  mkdir "$work/$1"
  (cd "$work/$1" && apt-get download -qq "$1" 2>log && dpkg-deb -x ./*.deb files) ||
    fail "cannot fetch $1; try apt-get update. $(cat "$work/$1/log")"
  mv -T "$work/$1/files" "$cache/$1" || [[ -d $cache/$1 ]]
}

fetch() {
  # linux-image-cloud-amd64 is empty, and depends on the current kernel.
  kernel=$(apt-cache depends linux-image-cloud-amd64 2>/dev/null | awk '$2 ~ /^linux-image-[0-9]/ && !seen++ {print $2}') || true
  [[ $kernel ]] || fail "apt does not know linux-image-cloud-amd64; this needs Debian's package lists (apt-get update)"
  unpack "$kernel"
  unpack busybox-static
  busybox=$(find "$cache/busybox-static" -path '*/bin/busybox' -type f -print -quit)
  vmlinuz=$(find "$cache/$kernel" -name 'vmlinuz*' -type f -print -quit)
  [[ $busybox && $vmlinuz ]] || fail "the cache is damaged; remove $cache"
}

add_modules() {
  local module file
  for module in "${modules[@]}"; do
    file=$(find "$cache/$kernel" \( -name "$module.ko" -o -name "$module.ko.xz" \) -print -quit)
    [[ $file ]] || fail "$kernel has no module $module"
    xz -dcf "$file" >"$root/.guest/$module.ko"
  done
}

# add_arguments writes the arguments as the shell's own quoted words, and copies in the files that they name.
add_arguments() {
  local argument file quote="'\\''"
  {
    printf "cd '%s'\nset --" "${PWD//\'/"$quote"}"
    for argument; do printf " '%s'" "${argument//\'/"$quote"}"; done
  } >"$root/.guest/arguments"
  mkdir -p "$root$PWD"
  for argument; do
    [[ $argument == --*=* ]] && argument=${argument#*=}
    [[ -f $argument ]] || continue
    file=$(realpath -s -- "$argument")
    install -D -m 644 -- "$argument" "$root$file"
  done
}

# The serial ports are the kernel's console, standard output, standard error, and the results.
add_init() {
  cat >"$root/init" <<END
#!/.guest/busybox sh
export PATH=/.guest QCLIMB_QEMU=1
/.guest/busybox --install -s /.guest
trap 'poweroff -f' EXIT
set -e
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
for module in ${modules[*]}; do insmod /.guest/\$module.ko; done
for port in 1 2 3; do stty -F /dev/ttyS\$port raw 115200; done
. /.guest/arguments
find . -xdev -type f -exec touch -t 200001010000 {} +
touch -t 200001020000 /.guest/began
status=0
bench "\$@" </dev/null >/dev/ttyS1 2>/dev/ttyS2 || status=\$?
find . -xdev -type f -newer /.guest/began | cpio -o -H newc >/dev/ttyS3
echo "bench exited with \$status"
END
  chmod +x "$root/init"
}

build_initrd() {
  root=$work/root
  mkdir -p "$root"/{.guest,dev,proc,sys,tmp}
  cp "$busybox" "$root/.guest/busybox"
  local build=(build -C "$source_dir") package=.
  if [[ $1 == test ]]; then
    build=(test -C "$source_dir" -c) package=./internal/kswitch
    set -- -test.run=Netem "${@:2}"
  fi
  CGO_ENABLED=0 GOOS=linux GOARCH=amd64 GOAMD64=v1 go "${build[@]}" -o "$root/.guest/bench" "$package" || fail "cannot build bench"
  add_modules
  add_arguments "$@"
  add_init
  (cd "$root" && find . | "$busybox" cpio -o -H newc -R 0:0 >"$work/initrd")
}

boot() {
  local ended=0
  mkfifo "$work/stdout" "$work/stderr"
  cat "$work/stdout" &
  cat "$work/stderr" >&2 &
  # Holding the pipes open lets the relays end even if QEMU never opens them.
  exec 3>"$work/stdout" 4>"$work/stderr"
  timeout --kill-after 5 "$limit" qemu-system-x86_64 "${processor[@]}" -smp "$cores" -m 2G \
    -nodefaults -no-user-config -nic none -display none -no-reboot \
    -kernel "$vmlinuz" -initrd "$work/initrd" -append 'console=ttyS0 quiet panic=-1 tsc=reliable' \
    -serial "file:$work/console" -serial "file:$work/stdout" -serial "file:$work/stderr" -serial "file:$work/results" \
    </dev/null &
  qemu=$!
  exec 3>&- 4>&-
  wait "$qemu" || ended=$?
  qemu=
  wait
  if ((ended == 124)); then
    say "stopped after $limit s; QEMU_TIMEOUT allows more"
    exit 124
  fi
}

finish() {
  local status
  status=$(sed -n 's/.*bench exited with \([0-9]*\).*/\1/p' "$work/console" 2>/dev/null) || true
  [[ $status ]] || fail "the machine stopped before bench ended. Its console:"$'\n'"$(tail -n 30 "$work/console" 2>&1)"
  "$busybox" cpio -i -d -u <"$work/results" 2>"$work/log" || fail "cannot copy the results back: $(cat "$work/log")"
  exit "$status"
}

# shellcheck disable=SC2317 # called by the trap
clean_up() {
  if [[ $qemu ]]; then
    kill "$qemu" 2>/dev/null || true
    wait || true
  fi
  rm -rf "$work"
}

case ${1:-} in
  '') usage >&2; exit 2 ;;
  -h | --help) usage; exit ;;
esac
check_host
mkdir -p "$cache" || fail "cannot make the cache; set QEMU_CACHE"
cache=$(realpath "$cache")
work=$(mktemp -d "$cache/run.XXXXXX")
qemu=
trap clean_up EXIT
trap 'exit 130' INT TERM HUP
fetch
build_initrd "$@"
boot
finish
