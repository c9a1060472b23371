export default (n) => [n * n, Math.random()];
