/* The programs of src/bench/cold in C, for MPI. `twin NAME` runs one on two ranks and prints its
 * result as JSON. `twin spans END...` times a ping-pong, and `twin empty` only starts and ends. */
#include <math.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int rank, peer;

static void send_number(double value, int tag) {
  MPI_Send(&value, 1, MPI_DOUBLE, peer, tag, MPI_COMM_WORLD);
}

static double receive_number(int source, int tag) {
  double value;
  MPI_Recv(&value, 1, MPI_DOUBLE, source, tag, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
  return value;
}

static double total_of(double own) {
  double total;
  MPI_Allreduce(&own, &total, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
  return total;
}

static double* zeros(int length) { return calloc(length, sizeof(double)); }

static void swap(double** one, double** other) {
  double* kept = *one;
  *one = *other;
  *other = kept;
}

static double wavefront(void) {
  const int columns = 500, rows = 1000, passes = 20;
  double *row = zeros(columns + 1), *previous = zeros(columns + 1), corner = 0;
  for (int pass = 0; pass < passes; pass++) {
    for (int i = 0; i <= columns; i++) previous[i] = rank * columns + i;
    if (rank == 0) previous[0] = -corner;
    for (int tag = 1; tag < rows; tag++) {
      row[0] = rank == 0 ? tag : receive_number(0, tag);
      for (int i = 1; i <= columns; i++) row[i] = row[i - 1] + previous[i] - previous[i - 1];
      if (rank == 0) send_number(row[columns], tag);
      swap(&row, &previous);
    }
    corner = previous[columns];
    MPI_Bcast(&corner, 1, MPI_DOUBLE, 1, MPI_COMM_WORLD);
  }
  return corner;
}

static double cg(void) {
  const int cells = 2000, edge = rank == 0 ? cells : 1, ghost = rank == 0 ? cells + 1 : 0;
  double *solution = zeros(cells + 2), *product = zeros(cells + 2);
  double *residual = zeros(cells + 2), *direction = zeros(cells + 2), square = 2 * cells;
  for (int i = 1; i <= cells; i++) residual[i] = direction[i] = 1;
  for (int step = 0; step < cells; step++) {
    send_number(direction[edge], 0);
    direction[ghost] = receive_number(peer, 0);
    double dot = 0, own = 0;
    for (int i = 1; i <= cells; i++) {
      product[i] = 2 * direction[i] - direction[i - 1] - direction[i + 1];
      dot += direction[i] * product[i];
    }
    double distance = square / total_of(dot);
    for (int i = 1; i <= cells; i++) {
      solution[i] += distance * direction[i];
      residual[i] -= distance * product[i];
      own += residual[i] * residual[i];
    }
    double next_square = total_of(own), weight = next_square / square;
    for (int i = 1; i <= cells; i++) direction[i] = residual[i] + weight * direction[i];
    square = next_square;
  }
  return solution[cells];
}

static int collatz_steps(long start) {
  int steps = 0;
  for (long n = start; n > 1; n = n % 2 == 0 ? n / 2 : 3 * n + 1) steps++;
  return steps;
}

static double farm(void) {
  double total = 0;
  for (int job = 1; job <= 5000; job++) {
    if (rank == 0) {
      send_number(job, 0);
      total += receive_number(MPI_ANY_SOURCE, MPI_ANY_TAG);
    } else {
      send_number(collatz_steps(receive_number(0, 0)), 0);
    }
  }
  return total;
}

static double exchange(void) {
  const int block = 1 << 16;
  double *blocks = zeros(2 * block), *into = zeros(2 * block);
  for (int step = 0; step < 300; step++) {
    MPI_Alltoall(blocks, block, MPI_DOUBLE, into, block, MPI_DOUBLE, MPI_COMM_WORLD);
    for (int i = 0; i < 2 * block; i += 8) into[i]++;
    swap(&blocks, &into);
  }
  return blocks[block];
}

static double halos(void) {
  const int rows = 16, width = 256, edge = rank == 0 ? rows : 1, ghost = rank == 0 ? rows + 1 : 0;
  double *grid = zeros((rows + 2) * width), *next = zeros((rows + 2) * width);
  for (int i = (rows + 1) * width; rank == 1 && i < (rows + 2) * width; i++)
    grid[i] = next[i] = 1e6;
  for (int sweep = 0; sweep < 3000; sweep++) {
    MPI_Sendrecv(grid + edge * width, width, MPI_DOUBLE, peer, 0, grid + ghost * width, width,
                 MPI_DOUBLE, peer, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    for (int start = width; start <= rows * width; start += width) {
      for (int i = start + 1; i < start + width - 1; i++)
        next[i] = 0.25 * (grid[i - width] + grid[i + width] + grid[i - 1] + grid[i + 1]);
    }
    swap(&grid, &next);
  }
  return grid[rows * width + width / 2];
}

static double calls(void) {
  struct {
    int id, count;
    char item[16];
    double price;
  } order = {.item = "widget", .price = 2.5};
  struct {
    int id, is_large;
    double total;
  } answer;
  double sum = 0;
  for (int id = 0; id < 5000; id++) {
    if (rank == 0) {
      order.id = id;
      order.count = id % 10;
      MPI_Sendrecv(&order, sizeof order, MPI_BYTE, 1, 0, &answer, sizeof answer, MPI_BYTE, 1, 0,
                   MPI_COMM_WORLD, MPI_STATUS_IGNORE);
      sum += answer.is_large ? answer.total : answer.id;
    } else {
      MPI_Recv(&order, sizeof order, MPI_BYTE, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
      answer.id = order.id;
      answer.total = order.count * order.price;
      answer.is_large = order.count > 5;
      MPI_Send(&answer, sizeof answer, MPI_BYTE, 0, 0, MPI_COMM_WORLD);
    }
  }
  return sum;
}

static double sum_of(const double* values, int length) {
  double sum = 0;
  for (int i = 0; i < length; i++) sum += values[i];
  return sum;
}

static double search(void) {
  double parameters[64], scores[2];
  for (int i = 0; i < 64; i++) parameters[i] = 1;
  for (int round = 0; round < 3000; round++) {
    MPI_Bcast(parameters, 64, MPI_DOUBLE, 0, MPI_COMM_WORLD);
    double score = fmod(sum_of(parameters, 64) + rank, 7);
    MPI_Gather(&score, 1, MPI_DOUBLE, scores, 1, MPI_DOUBLE, 0, MPI_COMM_WORLD);
    if (rank == 0) parameters[round % 64] += scores[0] + scores[1];
  }
  return sum_of(parameters, 64);
}

enum { MATRIX = 2048, HALF = MATRIX / 2, TILE = 16 };

/* Transposes a square of HALF rows, tile by tile. */
static void turn_square(double* to, const double* from, int from_pitch) {
  for (int top = 0; top < HALF; top += TILE)
    for (int x = 0; x < HALF; x++)
      for (int y = top; y < top + TILE; y++) to[x * MATRIX + y] = from[y * from_pitch + x];
}

static double transposed(int times) {
  double *matrix = zeros(HALF * MATRIX), *other = zeros(HALF * MATRIX);
  double *out = zeros(HALF * HALF), *in = zeros(HALF * HALF);
  for (int at = 0; at < HALF * MATRIX; at++) matrix[at] = rank * HALF * MATRIX + at;
  for (int done = 0; done < times; done++) {
    for (int y = 0; y < HALF; y++)
      memcpy(out + y * HALF, matrix + y * MATRIX + peer * HALF, HALF * sizeof(double));
    MPI_Sendrecv(out, HALF * HALF, MPI_DOUBLE, peer, 0, in, HALF * HALF, MPI_DOUBLE, peer, 0,
                 MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    turn_square(other + rank * HALF, matrix + rank * HALF, MATRIX);
    turn_square(other + peer * HALF, in, HALF);
    swap(&matrix, &other);
  }
  MPI_Barrier(MPI_COMM_WORLD);
  return matrix[MATRIX - 1];
}

static double transpose(void) { return transposed(1); }

static double transposes(void) { return transposed(21); }

static void time_spans(int count, char** ends) {
  double us[count];
  for (int span = 0, done = 0; span < count; span++) {
    int rounds = atoi(ends[span]) - done;
    double start = MPI_Wtime();
    for (int i = 0; i < rounds; i++) {
      if (rank == 0) send_number(i, 0);
      receive_number(peer, 0);
      if (rank == 1) send_number(i, 0);
    }
    us[span] = 1e6 * (MPI_Wtime() - start) / (2 * rounds);
    done += rounds;
  }
  for (int span = 0; rank == 0 && span < count; span++)
    printf("%s%.4f%s", span == 0 ? "{\"us\":[" : ",", us[span], span == count - 1 ? "]}\n" : "");
}

static void time_kernel(const char* name) {
  const struct {
    const char* name;
    double (*run)(void);
  } kernels[] = {
      {"wavefront", wavefront},  {"cg", cg},       {"farm", farm},     {"exchange", exchange},
      {"halos", halos},          {"calls", calls}, {"search", search}, {"transpose", transpose},
      {"transposes", transposes}};
  for (size_t i = 0; i < sizeof kernels / sizeof *kernels; i++) {
    if (strcmp(name, kernels[i].name) != 0) continue;
    double start = MPI_Wtime(), answer = kernels[i].run(), ms = 1e3 * (MPI_Wtime() - start);
    if (rank == 0) printf("{\"answer\":%.0f,\"ms\":%.3f}\n", round(answer), ms);
    return;
  }
  fprintf(stderr, "there is no kernel named %s\n", name);
  MPI_Abort(MPI_COMM_WORLD, 2);
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  peer = 1 - rank;
  const char* name = argc > 1 ? argv[1] : "empty";
  MPI_Barrier(MPI_COMM_WORLD);
  if (strcmp(name, "spans") == 0)
    time_spans(argc - 2, argv + 2);
  else if (strcmp(name, "empty") != 0)
    time_kernel(name);
  MPI_Finalize();
}
