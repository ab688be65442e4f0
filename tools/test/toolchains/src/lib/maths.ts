export const cubeOf = (n: number): number => n ** 3
