// timed REPORT COMMAND [ARG...]: writes "seconds cpu_seconds peak_kib" to REPORT.
// It adopts orphans, so that a helper process counts too. The peak is the sum of each process's own.
#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + t.tv_nsec / 1e9;
}

static double seconds_in(struct timeval t) { return t.tv_sec + t.tv_usec / 1e6; }

int main(int argc, char **argv) {
  if (argc < 3 || prctl(PR_SET_CHILD_SUBREAPER, 1)) return 125;
  double start = now(), elapsed = 0, cpu = 0;
  long peak = 0;
  int result = 125, status;
  pid_t child = fork();
  // Under slowfs -n, the command too must find an NFS mount in its mount table.
  const char *table = getenv("SLOWFS_TABLE");
  if (!child && table && mount(table, "/proc/self/mountinfo", 0, MS_BIND, 0)) return perror("mount table"), 125;
  if (!child) return execvp(argv[2], argv + 2), perror(argv[2]), 127;
  struct rusage usage;
  for (pid_t ended; (ended = wait4(-1, &status, 0, &usage)) > 0;) {
    cpu += seconds_in(usage.ru_utime) + seconds_in(usage.ru_stime);
    peak += usage.ru_maxrss;
    if (ended != child) continue;
    elapsed = now() - start;
    result = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
  }
  FILE *report = fopen(argv[1], "w");
  return report && fprintf(report, "%f %f %ld\n", elapsed, cpu, peak) > 0 && !fclose(report) ? result : 125;
}
