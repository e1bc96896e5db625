#!/usr/bin/env bash
# Makes local stand-ins for the public base images, from the files of this Debian machine, so that the
# real Dockerfile can be built without a registry: csiloop-test-builder, -runtime and -proxy.
set -euo pipefail
cd "$(dirname "$0")/.."

# Lists the given files, and the shared libraries that they load.
with_libraries() {
  printf '%s\n' "$@" /lib /lib64 /bin
  { ldd "$@" 2>/dev/null || true; } | grep -o '/[^ :]*' | while read -r file; do
    echo "$(realpath "$(dirname "$file")")/$(basename "$file")"
    realpath "$file"
  done
}

# Makes an image of the files listed on standard input. Further arguments go to `docker import`.
import() {
  local name=$1
  shift
  sort -u | tar -c --no-recursion --ignore-failed-read --transform "s,^${PWD#/}/target,src/target," -T - 2>/dev/null |
    docker import "$@" - "$name" >/dev/null
}

with_libraries /usr/bin/getent /usr/lib/*-linux-gnu/{libgcc_s.so.1,libm.so.6} | import csiloop-test-runtime
with_libraries /usr/sbin/haproxy | import csiloop-test-proxy -c 'ENV PATH=/usr/sbin'

cargo fetch --locked --quiet
toolchain=$(rustc --print sysroot)
cargo_home=${CARGO_HOME:-$HOME/.cargo}
gcc_version=$(gcc -dumpversion)
{
  with_libraries /usr/bin/{sh,dash,cp,rm,gcc,as,ld,ar} "$(gcc -print-prog-name=cc1)" "$toolchain"/bin/{cargo,rustc}
  dpkg -L "gcc-$gcc_version" "libgcc-$gcc_version-dev" libc6 libc6-dev linux-libc-dev 2>/dev/null |
    grep -E '^(/usr)?/(lib|include)/' | sed 's,^/lib/,/usr/lib/,' | grep -vE 'gconv|san\.|lto1'
  find /usr/bin -maxdepth 1 -name '*-linux-gnu-*' \( -name '*-gcc*' -o -name '*-ld*' -o -name '*-as' -o -name '*-ar' \)
  find "$toolchain/lib" "$cargo_home/registry/index" "$cargo_home/registry/cache"
  # Dependencies that this machine has compiled for its tests need not be compiled again.
  find "$PWD"/target/debug/{deps,build,.fingerprint} -not -path '*/debug/*csiloop*' \
    \( -not -path '*/deps/*' -o -name '*.*' \) 2>/dev/null || true
  printf '%s\n' /tmp "/usr/bin/gcc-$gcc_version" /usr/bin/cc /etc/alternatives/cc
} | import csiloop-test-builder \
  -c "ENV PATH=$toolchain/bin:/usr/bin CARGO_HOME=$cargo_home CARGO_NET_OFFLINE=true"
