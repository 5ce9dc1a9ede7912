#!/usr/bin/env bash
# machine.sh EMPTY_FOLDER
# As root, makes a throwaway copy of this machine, with its own files, processes and network, and no way out to any other.
# Prints the id of a process in it for nsenter. All of it ends when standard input closes.
set -euo pipefail
scratch=$1

# Only the first process of a new process tree has the id 1, so nothing below can run in the machine's own namespaces.
(($$ == 1)) || exec unshare --mount --propagation private --net --pid --fork --kill-child "$0" "$scratch"

# /proc is still the real machine's, so this is the id as seen from outside.
read -r outer_id _ </proc/self/stat

mount -t tmpfs tmpfs "$scratch"
cd "$scratch"
mkdir changes work root
mount -t overlay overlay -o lowerdir=/,upperdir=changes,workdir=work root
mount -t proc proc root/proc
mount -t tmpfs -o mode=1777 tmpfs root/tmp
mount -t tmpfs -o mode=755 tmpfs root/run
mount -t tmpfs -o mode=755 tmpfs root/dev
cp -a /dev/{null,zero,random,urandom,fd,stdin,stdout,stderr} root/dev/
ip link set lo up

cd root
pivot_root . mnt
umount --lazy --no-mtab /mnt
echo "$outer_id"
read -r _ || true
