#!/bin/sh
# Boot systemd as process 1 of new namespaces, in which nothing of the host can be written, and run COMMAND beside it.
# Usage, as root: under_systemd.sh CGROUP PYTHON_HOME SITE_PACKAGES SOURCE COMMAND...
# CGROUP is an empty cgroup2 folder that the caller made, and removes. Any step that fails ends it before systemd starts.
set -eu
mount() { command mount --no-mtab "$@"; }

if [ $$ != 1 ]; then
    echo $$ >"$1/cgroup.procs"
    exec unshare --pid --fork --kill-child --mount-proc --mount --propagation private --net --uts --ipc --cgroup \
        sh "$0" --inside "$@"
fi
[ "$1" = --inside ]
python_home=$3 site_packages=$4 source=$5
shift 5

# "bind" confines each change to this namespace's own view.
findmnt --raw --noheadings --output TARGET | sort -u | while read -r target; do
    case $target in /proc) ;; *) mount -o remount,bind,ro "$(printf %b "$target")" ;; esac
done
for path in /proc/sys /proc/sysrq-trigger; do
    [ ! -e $path ] || mount -o bind,ro $path $path
done
mount -t cgroup2 cgroup2 /sys/fs/cgroup

# The unit's user may not enter a home folder, so the interpreter and the code are shown where the unit expects them.
mount -t tmpfs -o mode=755 tmpfs /run
mkdir -p /run/opt/skerry/current /run/dev/pts /run/dev/shm /run/etc /run/units
(cd /run/opt/skerry/current && mkdir bin python packages source)
mount -o bind,ro "$python_home" /run/opt/skerry/current/python
mount -o bind,ro "$site_packages" /run/opt/skerry/current/packages
mount -o bind,ro "$source" /run/opt/skerry/current/source
for name in null zero full random urandom; do
    touch /run/dev/$name
    mount --bind /dev/$name /run/dev/$name
done
mount -t devpts -o newinstance,ptmxmode=666 devpts /run/dev/pts
ln -s pts/ptmx /run/dev/ptmx
cp -L /etc/ld.so.cache /etc/os-release /run/etc
for folder in opt dev etc; do mount --rbind /run/$folder /$folder; done
for folder in /tmp /var/tmp /var/lib /var/log; do mount -t tmpfs tmpfs $folder; done
chmod 755 /var/lib /var/log

at=/opt/skerry/current
cat >$at/bin/python <<SCRIPT
#!/bin/sh
export PYTHONHOME=$at/python PYTHONPATH=$at/source:$at/packages LD_LIBRARY_PATH=$at/python/lib
exec $at/python/bin/python$PYTHON_VERSION -s -P "\$@"
SCRIPT
printf '#!/bin/sh\nexec %s/bin/python -m skerry "$@"\n' $at >$at/bin/skerry
chmod 755 $at/bin/*
echo root:x:0:0::/:/bin/sh >/etc/passwd
printf 'root:x:0:\ndialout:x:20:\n' >/etc/group
echo 127.0.0.1 localhost >/etc/hosts
tr -d - </proc/sys/kernel/random/uuid >/etc/machine-id
printf '[Unit]\nDefaultDependencies=no\n' >/run/units/idle.target

# systemd expects this of a container. The mounts are private already, so they are shared only with its services.
mount --make-rshared /
cd /
for path in / /sys /proc/sys/kernel/hostname $at/source; do
    if [ -w $path ]; then echo "$path is still writable" && exit 1; fi
done
"$@" &
exec env -i container=other SYSTEMD_UNIT_PATH=/run/units \
    setpriv --bounding-set -sys_time,-sys_module,-sys_boot,-sys_rawio /lib/systemd/systemd --system --unit=idle.target
