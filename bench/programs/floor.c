// floor DIR: the least that one thread must do to walk a tree. It opens directories and calls getdents64 with 1 MiB,
// looks at no name but those of subdirectories, and prints the number of entries.
#define _GNU_SOURCE
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { BUFFER_BYTES = 1 << 20, MAX_DEPTH = 256 };

static long count(int parent, const char *name, int depth) {
  static char *buffers[MAX_DEPTH];
  int fd = openat(parent, name, O_RDONLY | O_DIRECTORY);
  if (fd < 0 || depth == MAX_DEPTH) perror(name), exit(1);
  char *buffer = buffers[depth] ? buffers[depth] : (buffers[depth] = malloc(BUFFER_BYTES));
  long entries = 0, size;
  while ((size = syscall(SYS_getdents64, fd, buffer, BUFFER_BYTES)) > 0) {
    for (long at = 0; at < size;) {
      struct dirent64 *entry = (void *)(buffer + at);
      at += entry->d_reclen;
      if (entry->d_type != DT_DIR) entries++;
      else if (strcmp(entry->d_name, ".") && strcmp(entry->d_name, "..")) entries += 1 + count(fd, entry->d_name, depth + 1);
    }
  }
  if (size < 0) perror(name), exit(1);
  close(fd);
  return entries;
}

int main(int argc, char **argv) { return argc == 2 ? printf("%ld\n", count(AT_FDCWD, argv[1], 0)) < 0 : 2; }
