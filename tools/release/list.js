// Builds the releases that the cache lacks, and prints them all as JSON.
import { builtReleases } from './build.js';

try {
  console.log(JSON.stringify(builtReleases()));
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
