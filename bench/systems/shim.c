// For LD_PRELOAD. It disturbs a process from below Node, and so whichever of its threads does the work.
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define SYNC_MICROS 400000

#define CALL_REAL(name, ...) \
  static typeof(&name) real; \
  if (!real) real = dlsym(RTLD_NEXT, #name); \
  return real(__VA_ARGS__)

// While the file $BENCH_SLOW_SYNCS exists, a sync waits, and adds a byte to that file to show that it did.
static void before_sync(void) {
  const char *path = getenv("BENCH_SLOW_SYNCS");
  int saved = errno;
  int tally = path ? open(path, O_WRONLY | O_APPEND) : -1;
  if (tally >= 0) {
    syscall(SYS_write, tally, ".", 1);
    close(tally);
    usleep(SYNC_MICROS);
  }
  errno = saved;
}

static void before_write(int fd) {
  int flags = getenv("BENCH_SLOW_SYNCS") ? fcntl(fd, F_GETFL) : -1;
  if (flags >= 0 && (flags & O_DSYNC)) before_sync();
}

int fsync(int fd) {
  before_sync();
  CALL_REAL(fsync, fd);
}

int fdatasync(int fd) {
  before_sync();
  CALL_REAL(fdatasync, fd);
}

ssize_t write(int fd, const void *bytes, size_t length) {
  before_write(fd);
  CALL_REAL(write, fd, bytes, length);
}

ssize_t writev(int fd, const struct iovec *pieces, int count) {
  before_write(fd);
  CALL_REAL(writev, fd, pieces, count);
}

ssize_t pwrite64(int fd, const void *bytes, size_t length, off64_t offset) {
  before_write(fd);
  CALL_REAL(pwrite64, fd, bytes, length, offset);
}

ssize_t pwritev64(int fd, const struct iovec *pieces, int count, off64_t offset) {
  before_write(fd);
  CALL_REAL(pwritev64, fd, pieces, count, offset);
}

// With BENCH_PORT_7001=7002, a connection to port 7001 goes to port 7002 of the same host.
int connect(int fd, __CONST_SOCKADDR_ARG target, socklen_t length) {
  const struct sockaddr *address = target.__sockaddr__;
  struct sockaddr_in redirected;
  if (address->sa_family == AF_INET) {
    char name[32];
    redirected = *target.__sockaddr_in__;
    snprintf(name, sizeof name, "BENCH_PORT_%d", ntohs(redirected.sin_port));
    const char *port = getenv(name);
    if (port) redirected.sin_port = htons(atoi(port));
    address = (const struct sockaddr *)&redirected;
  }
  CALL_REAL(connect, fd, address, length);
}
